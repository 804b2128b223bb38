# Sourced by the other scripts: enters the checkout, and defines `install`, which sets `version`.
# PYTHON picks the interpreter, and VENV the folder of the environment.
cd "$(dirname "$0")/.."
PYTHON=${PYTHON:-python3}

install() {
    version=$("$PYTHON" -c '
import sys
version = "%d.%d" % sys.version_info[:2]
if sys.version_info < (3, 10):
    sys.exit("Python 3.10 or later is needed, and this is %s. Set PYTHON to another." % version)
print(version)')
    # An environment per version, so that a new PYTHON never meets the old one's packages.
    VENV=${VENV:-.venv/$version}
    [ -x "$VENV/bin/pip" ] || "$PYTHON" -m venv "$VENV"
    PATH=$(cd "$VENV/bin" && pwd):$PATH
    echo "Installing into $VENV" >&2
    python -m pip install --quiet --disable-pip-version-check --editable "$1" >&2
}
