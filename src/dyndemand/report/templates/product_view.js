// drawProduct(element, view) fills an element with one product's charts, at their true width.
// `ProductViews.view` gives the data.
var drawProduct = (() => {
  function add(parent, tag, attributes = {}, text = "") {
    const isDrawn = tag === "svg" || parent instanceof SVGElement;
    const made = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    return parent.appendChild(made);
  }

  function ticks(low, high) {
    if (high <= low) [low, high] = [low * 0.9, high * 1.1 || 1];
    const power = 10 ** Math.floor(Math.log10((high - low) / 3));
    const step = power * [1, 2, 5, 10].find((each) => (high - low) / (each * power) <= 4);
    const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
    return Array.from({ length: last - first + 1 }, (_, n) => +((first + n) * step).toPrecision(6));
  }

  const plain = (value) => value.toLocaleString("en", value >= 1e4 ? { notation: "compact" } : {});
  const money = (value) => (value < 100 ? value.toFixed(2) : plain(Math.round(value)));

  // Each line is [label, class, values at `x`]. `marks` are the [position, text] along x.
  function chart(figure, { x, marks, lines, write, fromZero = true, mark }) {
    const known = lines.flatMap((line) => line[2]).filter((value) => value !== null);
    const y = ticks(fromZero ? 0 : Math.min(...known), Math.max(...known));
    const [width, height, right] = [figure.clientWidth, 150, 32];
    const left = Math.max(right, 10 + 9 * Math.max(...y.map((tick) => write(tick).length)));
    const across = (at) => left + ((at - x[0]) / (x.at(-1) - x[0])) * (width - left - right);
    const up = (at) => 8 + (1 - (at - y[0]) / (y.at(-1) - y[0])) * (height - 32);
    const svg = add(figure, "svg", { class: "chart drawn", role: "img", viewBox: `0 0 ${width} ${height}` });
    svg.setAttribute("aria-label", figure.firstChild.textContent);
    for (const tick of y) {
      add(svg, "path", { class: "grid", d: `M${left} ${up(tick)}H${width - right}` });
      add(svg, "text", { x: left - 6, y: up(tick) + 4, "text-anchor": "end" }, write(tick));
    }
    for (const [at, text] of marks) add(svg, "text", { x: across(at), y: height - 6, "text-anchor": "middle" }, text);
    if (mark) add(svg, "path", { class: "guide", d: `M${across(mark)} 8V${up(y[0])}` });
    for (const [, style, values] of lines) {
      const steps = values.map((at, n) => (at === null ? "" : `${values[n - 1] == null ? "M" : "L"}${across(x[n])} ${up(at)}h.1`));
      add(svg, "path", { class: `line ${style}`, d: steps.join("") });
    }
    if (lines.length < 2) return;
    const key = add(figure, "p", { class: "key" });
    for (const [label, style] of lines) add(key, "span", { class: style }, label);
  }

  function draw(cell, product) {
    cell.replaceChildren();
    cell.classList.add("product-view");
    for (const [topic, rating, reason] of product.trust) {
      const line = add(cell, "p");
      add(line, "b", {}, `${topic} `);
      add(line, "span", { class: `trust ${rating}` }, rating);
      line.append(` ${reason}`);
    }
    const pair = add(cell, "div", { class: "pair" });
    const figure = (caption) => add(add(pair, "figure"), "figcaption", {}, caption).parentNode;
    if (product.times && product.price.some((value) => value !== null)) {
      const x = product.times.map((_, n) => n);
      const marks = [...new Set([0, x.length >> 1, x.length - 1])].map((n) => [n, product.times[n]]);
      chart(figure("Price"), { x, marks, lines: [["", "actual", product.price]], write: money, fromZero: false });
      chart(figure(`${product.sales} per ${product.period}`), { x, marks, lines: [["", "after", product.sold]], write: plain });
    }
    if (product.regular && !product.curve.includes(null)) {
      const x = product.prices;
      const revenue = product.curve.map((units, n) => (units * x[n]) / product.regular);
      chart(figure(`At once, by the price alone, against the regular ${money(product.regular)}`), {
        x,
        marks: [0, 2, 4, 6].map((n) => [x[n], money(x[n])]),
        lines: [[product.responding, "after", product.curve], ["Revenue", "taken", revenue]],
        write: (value) => `${Math.round(100 * value)}%`,
        mark: product.regular,
      });
    }
    if (product.rivals.length) {
      const list = add(figure("Where its buyers go when its price rises"), "dl", { class: "rivals" });
      for (const [name, share] of product.rivals) {
        add(list, "dt", {}, name);
        add(list, "dd", {}, `${Math.round(100 * share)}%`).style.setProperty("--share", `${100 * share}%`);
      }
    }
  }

  return draw;
})();
