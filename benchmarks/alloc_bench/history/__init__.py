"""From a user's file to episodes. It knows nothing of agents."""
