"use strict";

const MOST_ZOOM = 512;
const ZOOM_ON_FINDING = 8;

/** Pan and zoom for one drawing of the map. */
class MapWindow {
  constructor(svg) {
    const frame = svg.querySelector(".window");
    this.svg = svg;
    this.world = svg.querySelector(".world");
    this.width = frame.width.baseVal.value;
    this.height = frame.height.baseVal.value;
    this.zoom = 1;
    this.left = this.top = 0;

    svg.addEventListener("wheel", (event) => {
      // With nothing left to zoom out of, the wheel scrolls the page.
      if (this.zoom === 1 && event.deltaY >= 0) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(2 ** (-pixels / 240), this.pointOf(event));
    }, { passive: false });
    svg.addEventListener("dblclick", (event) => this.zoomBy(2, this.pointOf(event)));
    svg.addEventListener("pointerdown", (event) => this.drag(event));
  }

  pointOf(event) {
    return new DOMPoint(event.clientX, event.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
  }

  drag(start) {
    const from = this.pointOf(start), { left, top } = this;
    const released = new AbortController(), { signal } = released;
    addEventListener("pointermove", (event) => {
      const to = this.pointOf(event);
      this.show(this.zoom, left + to.x - from.x, top + to.y - from.y);
    }, { signal });
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => released.abort(), { signal });
  }

  zoomBy(factor, { x, y } = { x: this.width / 2, y: this.height / 2 }) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM), change = zoom / this.zoom;
    this.show(zoom, x - (x - this.left) * change, y - (y - this.top) * change);
  }

  /** Centre on the router of that name, or else the first whose name contains it. */
  find(text) {
    this.svg.querySelector(".found")?.classList.remove("found");
    if (!text) return true;
    const nodes = [...this.svg.querySelectorAll(".nodes > g")];
    const nameOf = (node) => detailsOf(node).split("\n")[0].toLowerCase();
    const node = nodes.find((node) => nameOf(node) === text || nameOf(node).startsWith(`${text} (`))
      ?? nodes.find((node) => nameOf(node).includes(text));
    if (!node) return false;
    node.classList.add("found");
    const { e: x, f: y } = node.transform.baseVal[0].matrix;
    const zoom = Math.max(this.zoom, Math.min(ZOOM_ON_FINDING, Math.sqrt(nodes.length) / 4));
    this.show(zoom, this.width / 2 - x * zoom, this.height / 2 - y * zoom);
    return true;
  }

  show(zoom, left, top) {
    this.left = clamp(left, this.width * (1 - zoom), 0);
    this.top = clamp(top, this.height * (1 - zoom), 0);
    this.world.setAttribute("transform", `translate(${this.left} ${this.top}) scale(${zoom})`);
    if (zoom === this.zoom) return;
    this.zoom = zoom;
    this.svg.classList.toggle("zoomed", zoom > 1);
    // Restyling thousands of symbols is slow, so their size follows in steps.
    const stepped = 2 ** (Math.round(Math.log2(zoom) * 3) / 3);
    this.svg.querySelector(".names").style.setProperty("--scale", 1 / stepped);
    // The tiny symbols of a large mesh grow a little, as there is room.
    this.svg.querySelector(".nodes").style.setProperty("--scale", Math.min(stepped ** 0.3, 1.5) / stepped);
    for (const names of this.svg.querySelectorAll("[data-level]")) {
      names.setAttribute("display", 2 ** names.dataset.level <= zoom ? "inline" : "none");
    }
    this.redrawScale();
  }

  redrawScale() {
    const scale = this.svg.querySelector(".scale");
    if (!scale) return;
    const pixelsPerMetre = scale.dataset.pixelsPerMetre * this.zoom, least = 50 / pixelsPerMetre;
    const power = 10 ** Math.floor(Math.log10(least));
    const metres = +([1, 2, 5, 10].find((step) => step * power >= least) * power).toPrecision(1);
    scale.querySelector("path").setAttribute("d", `M0 -4V0H${metres * pixelsPerMetre}V-4`);
    scale.querySelector("text").textContent = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
  }
}

function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

/** A shape's details. Its <title> is taken away, or the browser would show it again a second later. */
function detailsOf(shape) {
  const title = shape.querySelector(":scope > title");
  if (title) {
    shape.dataset.details = title.textContent;
    title.remove();
  }
  return shape.dataset.details;
}

function showDetails(event) {
  const tooltip = document.getElementById("tooltip");
  let shape = event.target;
  while (shape instanceof SVGElement && !detailsOf(shape)) shape = shape.parentNode;
  tooltip.hidden = !(shape instanceof SVGElement);
  if (tooltip.hidden) return;
  tooltip.textContent = detailsOf(shape);
  tooltip.style.left = "0";
  tooltip.style.left = `${clamp(event.clientX + 14, 0, innerWidth - tooltip.offsetWidth - 20)}px`;
  tooltip.style.top = `${clamp(event.clientY + 14, 0, innerHeight - tooltip.offsetHeight - 4)}px`;
}

addEventListener("pointermove", showDetails);
addEventListener("pointerdown", showDetails);
