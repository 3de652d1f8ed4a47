"""Alarms after ISA-18.2: what raises them, and their life from then on."""
