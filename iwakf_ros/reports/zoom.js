// Zooms each chart by changing the view of its inner picture, and redraws its ticks to match.
for (const chart of document.querySelectorAll("svg[data-range]")) {
  const plot = chart.querySelector("svg"), ticks = chart.querySelector(".ticks");
  const [left, top, width, height] = plot.getAttribute("viewBox").split(" ").map(Number);
  const [x0, x1, y0, y1] = chart.dataset.range.split(" ").map(Number);
  let view = [left, top, width, height], held = null;

  const add = (name, attributes, text = "") => {
    const element = document.createElementNS(chart.namespaceURI, name);
    for (const key in attributes) element.setAttribute(key, attributes[key]);
    element.textContent = text;
    ticks.append(element);
  };
  const marks = (low, high) => {
    const rough = (high - low) / 5, decade = 10 ** Math.floor(Math.log10(rough));
    const step = decade * [1, 2, 5, 10].find(m => decade * m >= rough), found = [];
    for (let k = Math.ceil(low / step); k * step <= high && found.length < 12; k++)
      found.push([(k * step - low) / (high - low), Number((k * step).toPrecision(12))]);
    return found;
  };
  const show = next => {
    view = next;
    plot.setAttribute("viewBox", view.join(" "));
    ticks.replaceChildren();
    const x = at => x0 + (at - left) / width * (x1 - x0), y = at => y1 - (at - top) / height * (y1 - y0);
    for (const [share, label] of marks(x(view[0]), x(view[0] + view[2]))) {
      add("path", { class: "grid", d: `M${left + share * width} ${top}v${height}` });
      add("text", { x: left + share * width, y: top + height + 15, "text-anchor": "middle" }, label);
    }
    for (const [share, label] of marks(y(view[1] + view[3]), y(view[1]))) {
      add("path", { class: "grid", d: `M${left} ${top + (1 - share) * height}h${width}` });
      add("text", { x: left - 5, y: top + (1 - share) * height + 4, "text-anchor": "end" }, label);
    }
  };
  // Where the pointer is, as shares of the plot's width and height.
  const pointer = event => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(chart.getScreenCTM().inverse());
    return [(at.x - left) / width, (at.y - top) / height];
  };

  chart.addEventListener("wheel", event => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const [u, v] = pointer(event), [a, b, w, h] = view;
    const factor = Math.max(event.deltaY < 0 ? 0.8 : 1.25, width / 200 / w);
    show([a + u * w * (1 - factor), b + v * h * (1 - factor), w * factor, h * factor]);
  }, { passive: false });
  chart.addEventListener("pointerdown", event => { held = pointer(event); });
  chart.addEventListener("pointermove", event => {
    if (!held || !event.buttons) return;
    const [u, v] = pointer(event), [a, b, w, h] = view;
    show([a - (u - held[0]) * w, b - (v - held[1]) * h, w, h]);
    held = [u, v];
  });
  chart.addEventListener("dblclick", () => show([left, top, width, height]));
}
