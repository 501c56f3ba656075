#!/bin/sh
# Usage: run-tests.sh [PYTEST_ARGUMENT...]
# Runs most tests on every core, then by themselves those that time real packets.
set -u

python -m pytest --stage together -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder "$@"
together=$?
case $together in 0 | 1 | 5) ;; *) exit $together ;; esac # Interrupted, or wrong arguments.
python -m pytest --stage alone "$@"
alone=$?

# Status 5 says that no test was selected, which the arguments may well do to one stage.
case $together$alone in
00 | 05 | 50) exit 0 ;;
55) exit 5 ;;
*) exit 1 ;;
esac
