# Sourced by the other scripts: makes .venv with the extras in $1, and enters it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# The wheels bring their own ROS, which must not meet a sourced one or another venv's.
unset AMENT_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
unset _ROS_WHEELS_BOOTSTRAP_COMPLETE
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
# Modules are compiled and cached as they are first imported: most of the installed ones never are.
unset PYTHONDONTWRITEBYTECODE

if [ "$(uname -sm)" != "Linux x86_64" ]; then
    echo "The ROS wheels exist only for Linux x86-64, so the nodes cannot run from here." >&2
    echo "The library, iwakf replay, iwakf simulate and iwakf compare still work." >&2
fi

stamp="$root/.venv/installed-$1"
if [ ! "$stamp" -nt "$root/setup.py" ]; then
    python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
        echo "Python 3.10 or later is needed. Name one in the PYTHON variable." >&2
        exit 2
    fi
    echo "Installing into $root/.venv, which happens once..." >&2
    if [ ! -x "$root/.venv/bin/pip" ] && ! "$python" -m venv "$root/.venv"; then
        echo "Could not make a venv. On Debian and Ubuntu: apt install python3-venv" >&2
        exit 2
    fi
    if ! "$root/.venv/bin/pip" install --no-compile --editable "${root}[$1]" \
        >"$root/.venv/pip.log" 2>&1; then
        tail -n 20 "$root/.venv/pip.log" >&2
        exit 2
    fi
    touch "$stamp"
fi
export PATH="$root/.venv/bin:$PATH"
