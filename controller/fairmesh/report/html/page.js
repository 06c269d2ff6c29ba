"use strict";

function wireMap(atlas) {
  const drawings = [...atlas.querySelectorAll(".drawing")];
  const maps = drawings.map((drawing) => new MapWindow(drawing.querySelector(".map")));
  const switches = [...atlas.querySelectorAll("[data-show]")];
  const search = atlas.querySelector("input");
  let shown = maps[0];

  const find = () => search.setAttribute("aria-invalid", !shown.find(search.value.trim().toLowerCase()));
  search.addEventListener("input", find);
  for (const button of atlas.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => shown.zoomBy(+button.dataset.zoom));
  }
  switches.forEach((button, chosen) => button.addEventListener("click", () => {
    drawings.forEach((drawing, index) => { drawing.hidden = index !== chosen; });
    switches.forEach((other) => other.setAttribute("aria-pressed", other === button));
    shown = maps[chosen];
    find();
  }));
}

wireMap(document.querySelector(".atlas"));
