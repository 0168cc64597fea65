//! Commands, prompts, progress, and running as a daemon.
