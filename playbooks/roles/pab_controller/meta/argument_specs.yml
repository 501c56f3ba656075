---
argument_specs:
  survey:
    short_description: Open the controller's state, and compare it with the inventory
    options:
      pab_state_dir:
        description: Keys, routes and topology. By default .pabtool/ beside the inventory.
        type: str
      pab_renew:
        description: Give the controller and the nodes new keys and certificates.
        type: bool
      pab_adopt:
        description: Take over a state folder that another inventory file made.
        type: bool
      pab_controller_goal:
        description: The playbook that is running.
        type: str
        required: true
        choices: [deploy, traceroute, undeploy]
