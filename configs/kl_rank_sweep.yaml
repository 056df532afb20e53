# The KL divergence, with several ranks trained side by side. The shortest description wins.
#
#   torchroles fit --config configs/kl_rank_sweep.yaml
#   tensorboard --logdir out   # the curve is description_length_by_rank/total_bits
out: out/kl_rank_sweep

model:
  rank: [2, 4, 6, 10, 16]
  divergence: kl
  init: nndsvd
  # Objects are given by their class and its arguments.
  features:
    class_path: torchroles.features.FeatureLearner
    init_args:
      max_layers: 3
  penalty:
    class_path: torchroles.factorization.L2
    init_args:
      strength: 0.01

data:
  example: les-miserables  # for your own file, add  graph: edges.csv

trainer:
  max_epochs: 40
  check_val_every_n_epoch: 10  # the ranks are compared before each validation, and at the end
  callbacks:
    - class_path: torchroles.training.MDLCallback
      init_args:
        criterion: mdl  # or aic, or bic
