from django.db import models


class Patient(models.Model):
    first_name = models.CharField(max_length=100)
    last_name = models.CharField(max_length=100)


class Note(models.Model):
    patient = models.ForeignKey(Patient, models.PROTECT)
    text = models.TextField()


class Stay(models.Model):
    """Who is in which bed. It is not protected, so that a list page can learn which subjects to ask for."""

    bed = models.PositiveSmallIntegerField(unique=True)
    patient = models.ForeignKey(Patient, models.PROTECT)
