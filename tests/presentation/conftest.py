import html
import re

import pytest

import pp_robust_tep as tep


@pytest.fixture
def read(tmp_path):
    def text_of_report(net, **options):
        page = tep.report(net, tmp_path / "report.html", **options).read_text(encoding="utf-8")
        body = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.S)
        body = re.sub(r"</?a\b[^>]*>", "", body)  # a link is part of its sentence
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    return text_of_report
