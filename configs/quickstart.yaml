# Edge roles of the characters of Les Misérables, by gradient. It needs no download.
#
#   torchroles fit --config configs/quickstart.yaml       # model.safetensors and last.ckpt
#   torchroles validate --config configs/quickstart.yaml  # the loss on the held-out edges
#   torchroles predict --config configs/quickstart.yaml   # edge_roles.csv
#   tensorboard --logdir out
#
# Any key can be overridden on the command line: --model.rank 8. To train on:
#   torchroles fit --config configs/quickstart.yaml --ckpt_path last --trainer.max_epochs 100
out: out/quickstart

model:
  level: edge   # or node
  rank: 6       # or mdl, to let the exact solver choose; or a list, to compare
  init: nndsvd  # a cold start; exact starts from the coordinate-descent solution

data:
  example: les-miserables  # for your own file, add  graph: edges.csv
  batch_size: 128
  holdout: 0.1  # the share of the edges to validate on

trainer:  # any argument of lightning.Trainer
  max_epochs: 60
  check_val_every_n_epoch: 10  # a checkpoint is saved after each validation
