#!/bin/sh
# A dynamic inventory: the booted nodes of a slice. It reads PLC_URL, PLC_USER, PLC_PASSWORD and
# PLC_SLICE from the environment. `pabtool deploy` sets PABTOOL_PYTHON; for plain ansible-playbook,
# activate pabtool's virtual environment.
exec "${PABTOOL_PYTHON:-python3}" -m pabtool.inventory.plcapi "$@"
