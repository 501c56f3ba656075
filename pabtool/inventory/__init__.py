"""Ansible inventories from what testbeds hand out: node lists, manifests and PLCAPI."""
