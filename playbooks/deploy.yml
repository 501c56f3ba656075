---
# Installs and starts a prober on every usable host of the group "probers", and builds the topology.
# docs/hosts.md describes the variables.
#
# The plays overrule a configured strategy and task timeout: steps on the controller need every
# node's result, and tracing may take minutes.
# With localhost, the play also runs, and fails, when the inventory is empty.
- name: Check the inventory
  hosts: all:localhost
  gather_facts: false
  strategy: linear
  timeout: 0
  run_once: true  # noqa: run-once[play]
  tasks:
    - name: Survey
      ansible.builtin.import_role: {name: pab_controller, tasks_from: survey}
      vars: {pab_controller_goal: deploy}

- name: Deploy the probers
  hosts: probers
  gather_facts: false
  strategy: linear
  timeout: 0
  any_errors_fatal: true
  tasks:
    - name: Preflight
      ansible.builtin.import_role: {name: pab_node, tasks_from: preflight}

    - name: Remove the probers of nodes that have left the inventory
      ansible.builtin.include_role: {name: pab_node, tasks_from: remove}
      when: pab_retired is defined

    - name: Plan
      ansible.builtin.import_role: {name: pab_controller, tasks_from: plan}
      run_once: true

    - name: Install
      ansible.builtin.import_role: {name: pab_node, tasks_from: install}

    - name: Verify
      ansible.builtin.import_role: {name: pab_controller, tasks_from: verify}
      run_once: true

    - name: Set up again the probers that only an SSH tunnel reaches
      ansible.builtin.include_role: {name: pab_node, tasks_from: install}
      when: inventory_hostname in pab_controller_plan.nodes | default([])

    - name: Verify the tunnels
      ansible.builtin.import_role: {name: pab_controller, tasks_from: verify}
      run_once: true
      when: pab_controller_plan.nodes | default([]) | length > 0

    - name: Trace
      ansible.builtin.import_role: {name: pab_controller, tasks_from: trace}
      vars: {pab_controller_goal: deploy}
      run_once: true
