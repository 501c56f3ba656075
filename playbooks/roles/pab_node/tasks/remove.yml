---
- name: Stop and remove the prober
  vars:
    ansible_python_interpreter: "{{ pab_node_preflight.facts.python }}"
  pab_prober:
    state: absent
    name: "{{ inventory_hostname }}"
    deployment: "{{ pab_controller_survey.deployment }}"
    python: "{{ pab_node_preflight.facts.python }}"
    home: "{{ pab_node_preflight.facts.home }}"
    asked_home: "{{ pab_node_preflight.facts.asked_home }}"
    needs_terminal: "{{ pab_node_preflight.facts.needs_terminal }}"
    former_homes: "{{ pab_controller_survey.homes[inventory_hostname] | default([]) }}"
  register: pab_node_outcome
  timeout: "{{ pab_timeout }}"
  ignore_errors: true
  ignore_unreachable: true
  when: pab_node_preflight.facts.is_installed | default(false)
