---
# meta/argument_specs.yml describes these. Null stands for a value that pabtool works out.
pab_probe_address: null
pab_bind_address: null
pab_control_address: null
pab_control_port: 7470
pab_probe_port: 7471
pab_control: auto
pab_site: null
pab_peers: null
pab_home: "~/.pabtool-{{ inventory_hostname | urlencode | replace('/', '%2F') }}"
pab_service: auto
pab_account: null
pab_unit_dir: null
pab_max_rate: null
pab_max_packets: null
pab_max_seconds: null
pab_timeout: 90
# The system's own Python comes first, so that the choice does not depend on PATH.
pab_pythons:
  - /usr/bin/python3
  - python3
  - python3.14
  - python3.13
  - python3.12
  - python3.11
  - python3.10
  - python3.9
  - python3.8
  - /usr/local/bin/python3
  - /opt/homebrew/bin/python3
  - ~/.local/bin/python3
  - python
