---
# Removes everything that deploy.yml made, on the nodes and on the controller.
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
      vars: {pab_controller_goal: undeploy}

- name: Remove the probers
  hosts: probers
  gather_facts: false
  strategy: linear
  timeout: 0
  any_errors_fatal: true
  tasks:
    - name: Preflight
      ansible.builtin.import_role: {name: pab_node, tasks_from: preflight}

    - name: Remove
      ansible.builtin.import_role: {name: pab_node, tasks_from: remove}

    - name: Forget
      ansible.builtin.import_role: {name: pab_controller, tasks_from: forget}
      run_once: true
