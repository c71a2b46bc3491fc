"""Tests on partitions and on pairs of nodes, which the models and the public functions share."""
