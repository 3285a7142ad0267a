"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const form = document.getElementById("controls");
const sliders = [...form.querySelectorAll("input[type=range]")];
const { target, population, estimator, outcome } = form.elements;
const chosen = (select) => select.selectedOptions[0].textContent;

function update() {
  const targeted = Boolean(target && target.value);
  // Policies are numbered with the last group's alpha varying fastest.
  let place = 0;
  for (const slider of sliders) {
    place = place * data.alphas.length + Number(slider.value);
    slider.previousElementSibling.textContent = data.alphas[slider.value];
    slider.setAttribute("aria-valuetext", data.alphas[slider.value]);
    slider.disabled = targeted;
  }
  const key = [estimator.value, population.value, targeted ? target.value : place, outcome.value].join(".");
  for (const row of document.querySelectorAll("#values tbody tr")) {
    const cells = data.values[key]?.[row.dataset.effect];
    row.hidden = !cells;
    row.querySelectorAll("td").forEach((cell, index) => (cell.textContent = cells?.[index] ?? ""));
  }
  const policy = targeted ? [chosen(target)] : sliders.map((s) => s.parentElement.textContent.trim());
  document.getElementById("shown").textContent =
    (outcome.length > 1 ? `Outcome: ${chosen(outcome)}. ` : "") +
    `${policy.join(". ")}. Population: ${chosen(population)}. Estimator: ${chosen(estimator)}.`;
}

form.addEventListener("input", update);
form.hidden = false;
update();
