---
- name: Install and start the prober
  vars:
    ansible_python_interpreter: "{{ pab_node_preflight.facts.python }}"
    pab_node_plan: "{{ pab_controller_plan.nodes[inventory_hostname] }}"
  pab_prober:
    name: "{{ inventory_hostname }}"
    deployment: "{{ pab_controller_plan.deployment }}"
    python: "{{ pab_node_preflight.facts.python }}"
    home: "{{ pab_node_preflight.facts.home }}"
    asked_home: "{{ pab_node_preflight.facts.asked_home }}"
    needs_terminal: "{{ pab_node_preflight.facts.needs_terminal }}"
    former_homes: "{{ pab_node_plan.former_homes }}"
    files: "{{ pab_node_plan.files }}"
    service: "{{ pab_node_plan.service }}"
    account: "{{ pab_node_plan.account }}"
    creates_account: "{{ not pab_account }}"
    unit_path: "{{ pab_node_plan.unit_path }}"
    unit: "{{ lookup('ansible.builtin.template', 'prober.service.j2') if pab_node_plan.unit_path else '' }}"
  register: pab_node_outcome
  no_log: true  # It carries the node's key.
  timeout: "{{ pab_timeout }}"
  ignore_errors: true
  ignore_unreachable: true
  when: inventory_hostname in pab_controller_plan.nodes
