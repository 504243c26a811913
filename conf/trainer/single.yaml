# Any argument of Lightning's Trainer can be added: trainer.max_steps=100
accelerator: cpu
devices: 1
