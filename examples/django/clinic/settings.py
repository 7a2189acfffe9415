"""Settings for trying the example on your own machine. PGHOST, PGDATABASE and PGUSER name the database and the role."""

import os

DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.postgresql",
        "NAME": os.environ["PGDATABASE"],
        # act_as holds for one transaction, so each view must be one.
        "ATOMIC_REQUESTS": True,
    }
}
TEST_RUNNER = "clinic.testing.Runner"

SECRET_KEY = os.environ["DJANGO_SECRET_KEY"]
ALLOWED_HOSTS = ["localhost", "127.0.0.1"]
INSTALLED_APPS = ["django.contrib.auth", "django.contrib.contenttypes", "django.contrib.sessions", "clinic"]
MIDDLEWARE = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]
TEMPLATES = [{"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}]
ROOT_URLCONF = "clinic.urls"
LOGIN_URL, LOGIN_REDIRECT_URL = "login", "ward"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
