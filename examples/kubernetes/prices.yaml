# What a node costs in a month, by its label node.kubernetes.io/instance-type. Made up.
general-4: 140
general-8: 280
