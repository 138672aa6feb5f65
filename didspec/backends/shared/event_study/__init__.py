"""Effects by event period: their band, leads, sensitivity, table and figure."""
