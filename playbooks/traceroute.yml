---
# Traces every route again and rebuilds the topology. It talks to the probers, not to sshd.
#
# The plays overrule a configured strategy and task timeout: steps on the controller need every
# node's result, and tracing may take minutes.
# With localhost, the play also runs, and fails, when the inventory is empty.
- name: Refresh the routes
  hosts: all:localhost
  gather_facts: false
  strategy: linear
  timeout: 0
  run_once: true  # noqa: run-once[play]
  tasks:
    - name: Survey
      ansible.builtin.import_role: {name: pab_controller, tasks_from: survey}
      vars: {pab_controller_goal: traceroute}

    - name: Trace
      ansible.builtin.import_role: {name: pab_controller, tasks_from: trace}
      vars: {pab_controller_goal: traceroute}
