"""Details of HTTP and Memento: headers, content negotiation, links, redirects and compression."""
