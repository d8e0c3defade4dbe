"""What Hydra's launchers need to run a sweep's jobs side by side."""
