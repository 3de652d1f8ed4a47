"""What following the advice has saved, against existing operation."""
