# Your own torch.nn.Module. See docs/custom.md.
kind: custom
network:
  _target_: null # module.Class; further keys go to its constructor
