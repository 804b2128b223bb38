"""`net["tep_currency"]`: on the command line, in the terminal and in the plots."""

import pandapower as pp
import presented_nets as nets
import pytest
from matplotlib.figure import Figure

import pp_robust_tep as tep
from pp_robust_tep.cli import main
from pp_robust_tep.net.results.money import Money, currency_of

DOLLARS = r"$\nosuch{$"


def drawn(plot, subject):
    ax = plot(subject, ax=Figure().subplots())
    ax.figure.canvas.draw()  # bad mathtext would raise here
    return ax


@pytest.mark.parametrize("old_format", [None, 2])
def test_the_flag_reaches_the_summary_the_saved_net_and_later_commands(
    tmp_path, capsys, old_format
):
    net, source = tep.networks.garver6y(), str(tmp_path / "grid.json")
    net.update({"tep_format_version": old_format} if old_format else {})
    pp.to_json(net, source)
    flags = ["--currency", "Kč", "--operating-hours", "8760"]
    assert main(["solve", source, *flags, "-o", str(tmp_path / "out")]) == 0
    assert "currency     Kč" in capsys.readouterr().out
    assert main(["appraise", str(tmp_path / "out" / "solved_net.json")]) == 0
    printed = capsys.readouterr().out
    assert "Costs are for a year." in printed and "1 circuit for 100 Kč" in printed
    assert main(["sweep", source, "--kappa", "0", *flags]) == 0
    assert "Costs are in Kč." in capsys.readouterr().out
    assert main(["solve", source, "--currency", " "]) == 2
    assert "--currency: needs a name" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["json", "excel", "pickle", "sqlite"])
def test_it_survives_saving(tmp_path, kind):
    net = nets.spur()
    net["tep_currency"] = "€"
    path = str(tmp_path / {"excel": "net.xlsx", "pickle": "net.p"}.get(kind, f"net.{kind}"))
    getattr(pp, f"to_{kind}")(net, path)
    assert currency_of(getattr(pp, f"from_{kind}")(path)) == "€"


def test_one_that_cannot_be_shown_draws_a_warning():
    net = nets.spur()
    net["tep_currency"] = 978
    with pytest.warns(tep.TepWarning, match="must be text"):
        assert "978" not in str(tep.run(net))
    net.update(tep_currency="EUR", tep_format_version=2)
    with pytest.warns(tep.TepWarning, match="no meaning in format 2"):
        assert currency_of(net) == ""


@pytest.mark.parametrize(
    ("hours", "lifetime_years", "spans"),
    [
        (None, None, ("", "for 1 h", "with 1 h of operation")),
        (0, None, ("", "", "")),
        (8784, None, ("a year", "a year", "a year")),
        (0, 40, ("a year", "", "a year")),
        (10, 40, ("a year", "for 10 h", "for a year's investment and 10 h of operation")),
    ],
)
def test_a_sum_is_called_yearly_only_where_the_input_says_so(hours, lifetime_years, spans):
    net = nets.spur()
    net.candidate_line["lifetime_years"] = lifetime_years
    money = Money.of(net, hours)
    assert (money.investment, money.operation, money.total) == spans


def test_the_plots_name_their_money():
    net = nets.scheduled()
    net["tep_currency"] = DOLLARS
    label = drawn(tep.plotting.plot_bounds, net).get_ylabel()
    assert label == f"total cost ({DOLLARS} discounted over 2030–2039)"
    net = nets.garver()
    net["tep_currency"] = DOLLARS
    hours = tep.evaluate(net, net.load[["p_mw"]].T)
    assert (
        drawn(tep.plotting.plot_out_of_sample, hours).get_ylabel() == f"cost per hour ({DOLLARS})"
    )
    sweep = tep.price_of_robustness(net, kappa=[0], operating_hours=8760)
    ax = drawn(tep.plotting.plot_price_of_robustness, sweep)
    assert ax.texts[0].get_text().endswith(f"00 {DOLLARS}")
    assert ax.get_title() == f"investment ({DOLLARS} a year)"
    net["tep_currency"] = "EUR"
    with pytest.raises(tep.InputError, match="different currencies"):
        tep.plotting.plot_out_of_sample({"a": hours, "b": tep.evaluate(net, net.load[["p_mw"]].T)})
