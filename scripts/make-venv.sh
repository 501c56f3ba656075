#!/bin/sh
# Create .venv with the first Python that is 3.11 or newer.
set -eu

.venv/bin/python -m pip --version >/dev/null 2>&1 && exit 0

for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11; do
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
        sh "$(dirname "$0")/system-packages.sh" "python$version-venv"
    fi
    echo "Building .venv with $("$python" --version); this takes about a minute."
    exec "$python" -m venv --clear .venv
done
echo "pabtool needs Python 3.11 or newer; name one with: make PYTHON=/path/to/python" >&2
exit 1
