from django import forms
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from clinic import privacy
from clinic.models import Note, Patient, Stay

NameForm = forms.modelform_factory(Patient, fields=["first_name", "last_name"])
NoteForm = forms.modelform_factory(Note, fields=["text"])
BedForm = forms.modelform_factory(Stay, fields=["bed"])


@privacy.acting
def ward(request: HttpRequest) -> HttpResponse:
    """A list page raises no alert. A patient who would raise one is listed without a name, until opened."""
    stays = Paginator(Stay.objects.order_by("bed"), 50).get_page(request.GET.get("page"))
    outcomes = privacy.gate().request_list(request.user.pk, [stay.patient_id for stay in stays])
    shown = Patient.objects.in_bulk([key for key, outcome in outcomes.items() if outcome == "allow"])
    rows = [(stay, shown.get(stay.patient_id)) for stay in stays]
    return render(request, "clinic/ward.html", {"rows": rows, "page": stays})


@privacy.acting
def admit(request: HttpRequest) -> HttpResponse:
    """Creating a patient takes no request, since it reads nothing. The chart that it leads to does."""
    name, bed = NameForm(request.POST or None), BedForm(request.POST or None)
    if name.is_valid() and bed.is_valid():
        bed.instance.patient = name.save()
        bed.save()
        return redirect("chart", name.instance.pk)
    return render(request, "clinic/form.html", {"title": "Admit a patient", "forms": [name, bed]})


@privacy.gated("read")
def chart(request: HttpRequest, patient_id: int) -> HttpResponse:
    patient = get_object_or_404(Patient, pk=patient_id)
    note = NoteForm(request.POST or None, instance=Note(patient=patient))
    if note.is_valid():
        note.save()
        return redirect("chart", patient_id)
    return render(request, "clinic/chart.html", {"patient": patient, "form": note})


@privacy.gated("update")
def rename(request: HttpRequest, patient_id: int) -> HttpResponse:
    name = NameForm(request.POST or None, instance=get_object_or_404(Patient, pk=patient_id))
    if name.is_valid():
        name.save()
        return redirect("chart", patient_id)
    return render(request, "clinic/form.html", {"title": "Correct the name", "forms": [name]})
