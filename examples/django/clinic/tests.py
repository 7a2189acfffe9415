"""The clinic's own tests, with a stand-in for the gate. The people are invented."""

from unittest import mock

from django.contrib.auth.models import User
from django.test import TestCase

from clinic.models import Patient, Stay
from sagdb.testing import FakeGate


class WarningTests(TestCase):
    def setUp(self) -> None:
        self.gate = FakeGate()
        self.enterContext(mock.patch("clinic.privacy.gate", return_value=self.gate))
        nurse = User.objects.create_user("nurse")
        patient = Patient.objects.create(first_name="Ana", last_name="Lopez")
        Stay.objects.create(bed=1, patient=patient)
        self.gate.warn(nurse.pk, patient.pk, "Do you need this record?")
        self.client.force_login(nurse)
        self.chart = f"/patient/{patient.pk}/"

    def test_the_ward_hides_a_patient_who_would_raise_an_alert(self) -> None:
        self.assertNotContains(self.client.get("/"), "Lopez")
        self.assertEqual(self.gate.requests, [])

    def test_the_chart_opens_after_a_reason(self) -> None:
        self.assertContains(self.client.get(self.chart), "Do you need this record?")
        self.assertContains(
            self.client.post(self.chart, {"answer": "proceed", "reason": "On call"}, follow=True), "Lopez"
        )
        self.assertEqual([response.reason for response in self.gate.responses], ["On call"])
