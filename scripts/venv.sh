# Sourced by the other scripts. `use_venv [EXTRAS]` makes the project's virtual environment, installs
# into it again only when the dependencies have changed, and puts it first on PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local name
    for name in ${PYTHON:-} python3 python3.11 python3.12 python3.13 python3.14; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "Kith needs Python 3.11 or newer; install it, or name it in PYTHON" >&2
    return 1
}

use_venv() {
    local venv="$root/.venv" extras=${1:-} python wanted
    local stamp="$venv/installed${extras:+-$extras}"
    if [ "$(cat "$venv/made-in" 2>/dev/null)" != "$root" ] || ! "$venv/bin/python" -c '' 2>/dev/null; then
        python=$(find_python)
        "$python" -m venv --clear "$venv"  # an environment does not survive being moved
        echo "$root" >"$venv/made-in"
    fi
    wanted=$(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing into $venv ..." >&2
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --constraint constraints.txt --editable ".${extras:+[$extras]}") >&2
        echo "$wanted" >"$stamp"
    fi
    "$venv/bin/python" -m compileall -q "$root"/{kith,nodes,overlay,protocols} >&2  # many processes will start
    export PATH="$venv/bin:$PATH"
}
