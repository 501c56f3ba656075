---
# meta/argument_specs.yml describes these.
pab_renew: false
pab_adopt: false
