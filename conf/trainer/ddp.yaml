# One training on several processes. Each draws its own batches, so the batch is `devices` times
# as large. For GPUs, add trainer.accelerator=gpu.
accelerator: cpu
devices: 2
strategy: ddp
