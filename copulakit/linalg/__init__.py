"""Dense and structured symmetric matrices, with their factorisations. Nothing here knows about models."""
