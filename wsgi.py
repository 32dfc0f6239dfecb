"""What gunicorn loads: `gunicorn wsgi:app`. `everwas serve` does that with fitting options."""

from app.web import create_server_app

app = application = create_server_app()
