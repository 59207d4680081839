"""Tables, figures and the HTML report. They read a result Dataset and know nothing of its store."""
