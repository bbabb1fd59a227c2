#!/bin/sh
# Double-click this file to open the workbench in a browser.
cd "$(dirname "$0")" || exit
for python in python3 /usr/local/bin/python3 /opt/homebrew/bin/python3; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        exec "$python" start.py open "$@"
    fi
done
echo "This needs Python 3.11 or newer. Install it from python.org, and then double-click this file again."
exit 1
