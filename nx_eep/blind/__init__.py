"""Classes from signals alone. Nothing here touches an edge."""
