# For RL Zoo's train script; see docs/training.md.
SeqAllocScaled-v0:
  policy: MlpPolicy
  n_timesteps: 500000
  n_envs: 64
  n_steps: 80
  batch_size: 1024
  n_epochs: 5
  gamma: 1.0
  gae_lambda: 0.9
  learning_rate: lin_0.002
  policy_kwargs: "dict(log_std_init=-1.0)"
