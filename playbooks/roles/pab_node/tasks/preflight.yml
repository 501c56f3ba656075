---
# Here and below, a node that fails stays in the play, so that the controller can list the reason.
- name: Look the node over
  pab_preflight:
    host: "{{ ansible_host | default(inventory_hostname) }}"
    interpreter: "{{ ansible_python_interpreter | default('auto') }}"
    pythons: "{{ pab_pythons }}"
    probe_address: "{{ pab_probe_address }}"
    bind_address: "{{ pab_bind_address }}"
    control_address: "{{ pab_control_address }}"
    control_port: "{{ pab_control_port }}"
    probe_port: "{{ pab_probe_port }}"
    control: "{{ pab_control }}"
    site: "{{ pab_site }}"
    peers: "{{ pab_peers }}"
    home: "{{ pab_home }}"
    former_homes: "{{ pab_controller_survey.homes[inventory_hostname] | default([]) }}"
    account: "{{ pab_account }}"
    service: "{{ pab_service }}"
    unit_dir: "{{ pab_unit_dir }}"
    timeout: "{{ pab_timeout }}"
    max_rate: "{{ pab_max_rate }}"
    max_packets: "{{ pab_max_packets }}"
    max_seconds: "{{ pab_max_seconds }}"
  register: pab_node_preflight
  timeout: "{{ pab_timeout }}"
  ignore_errors: true
  ignore_unreachable: true
