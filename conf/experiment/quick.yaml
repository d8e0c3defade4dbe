# @package _global_
defaults:
  - override /data: simulated
  - _self_

experiment:
  name: quick
  description: The paper's smallest panel, to try an installation or a change.

data:
  consumers: 40
