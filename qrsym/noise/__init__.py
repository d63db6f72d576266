"""What storage, a swap and a distillation do to a pair."""
