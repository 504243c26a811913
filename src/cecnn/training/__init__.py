"""The Lightning side: the DataModule, the LightningModule and the callbacks."""
