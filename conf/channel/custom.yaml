# Your own ChannelSource. See docs/custom.md.
kind: custom
source:
  _target_: null # module.Class; further keys go to its constructor
