"use strict";
const shapes = [...document.querySelectorAll("#network circle, #network line")];
const details = document.getElementById("details");
const describe = (shape) => shape.querySelector("title").textContent;

document.getElementById("find")?.addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const shape of shapes) {
    shape.classList.toggle("faded", !describe(shape).toLowerCase().includes(wanted));
  }
});

for (const shape of shapes) {
  shape.addEventListener("click", () => {
    const cluster = shape.dataset.cluster;
    const linked = shapes.filter((other) => cluster && [other.dataset.a, other.dataset.b].includes(cluster));
    details.textContent = [shape, ...linked].map(describe).join("\n");
    for (const other of shapes) {
      other.classList.toggle("chosen", other === shape || linked.includes(other));
    }
  });
}
