from django.contrib.auth.views import LoginView
from django.urls import path

from clinic import views

urlpatterns = [
    path("", views.ward, name="ward"),
    path("login/", LoginView.as_view(), name="login"),
    path("admit/", views.admit, name="admit"),
    path("patient/<int:patient_id>/", views.chart, name="chart"),
    path("patient/<int:patient_id>/name/", views.rename, name="rename"),
]
