# @package _global_
defaults:
  - override /data: simulated
  - _self_

experiment:
  name: quick
  description: A small panel from the paper's simulator, to try an installation or a change.

data:
  consumers: 40
