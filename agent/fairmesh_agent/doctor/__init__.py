"""`fairmesh-agent doctor`: checks a running router from end to end, and says how to mend what it finds."""
