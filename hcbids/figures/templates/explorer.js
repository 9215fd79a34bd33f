// Lets the tables of findings be sorted and filtered, and draws the chosen row. Users' names only ever become text.
(() => {
  "use strict";
  const PAGE = 10;
  const PRINTED = 200;
  const PLOT = { width: 420, height: 230, left: 62, right: 12, top: 10, bottom: 46 };
  let scene;

  function fill(node, attributes, children) {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  }
  const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
  const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, content);
  const shortened = (name, limit) => (name.length > limit ? `${name.slice(0, limit - 1)}…` : name);

  function regionsOf(row) {
    if (row.regions) return row.regions;
    return scene.names.map((_, region) => region).filter((region) => row.networks?.includes(scene.networkOf[region]) ?? true);
  }

  const colourOf = (region) => scene.colours[Math.max(0, scene.networkOf[region]) % scene.colours.length];

  function drawMembers(view, networks) {
    return scene.owners.flatMap((network, member) => {
      if (!view[member] || !networks.includes(network)) return [];
      const [cx, cy] = view[member];
      const title = svg("title", {}, `${scene.members[member]} (${scene.names[network]})`);
      return [svg("circle", { cx, cy, r: 3.5, fill: colourOf(network), stroke: "#fff", "stroke-width": 0.4 }, title)];
    });
  }

  function nameOf(row) {
    if (!row.regions) return [row.title];
    // Networks on a brain are told apart by colour, and anything else by number.
    const key = (region, place) => (scene.isSpread ? html("span", { style: `color: ${colourOf(region)}` }, "●") : `${place + 1}`);
    return row.regions.flatMap((region, place) => [place ? "; " : "", key(region, place), ` ${scene.titles[region]}`]);
  }

  function drawPlace(row) {
    const regions = regionsOf(row);
    const picture = svg("svg", { viewBox: scene.viewBox, role: "img", "aria-label": "Where the chosen row lies" });
    picture.append(svg("path", { d: scene.outline, fill: "none", stroke: "#aaa", "stroke-width": 0.5 }));
    for (const [x, y, side] of scene.sides) picture.append(fill(text(x, y, "middle", side), { "font-size": 9 }, []));
    for (const view of scene.views) {
      if (scene.isSpread) {
        picture.append(...drawMembers(view, regions));
        continue;
      }
      const points = regions.map((region) => view[region]).filter(Boolean);
      if (row.regions && points.length > 1) {
        picture.append(svg("polygon", { points: points.join(" "), fill: "#555", "fill-opacity": 0.2, stroke: "#222" }));
      }
      regions.forEach((region, place) => {
        if (!view[region]) return;
        const [cx, cy] = view[region];
        const colour = colourOf(region);
        const look = row.regions ? { r: 7, fill: "#fff", stroke: colour, "stroke-width": 2 } : { r: 2.5, fill: colour };
        picture.append(svg("circle", { cx, cy, ...look }, svg("title", {}, scene.names[region])));
        if (row.regions) picture.append(fill(text(cx, cy + 3, "middle", String(place + 1)), { "font-size": 9 }, []));
      });
    }
    return picture;
  }

  function valuesOf(row) {
    const [low, high] = row.range;
    const step = (high - low) / (scene.levels.length - 1);
    return [...row.values].map((level) => (level === " " ? NaN : low + step * scene.levels.indexOf(level)));
  }

  const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);
  const rounded = (value) => String(Number(value.toPrecision(3)));

  function drawValues(row) {
    const { width, height, left, right, top, bottom } = PLOT;
    const [values, [low, high], base] = [valuesOf(row), row.range, height - bottom];
    const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Each observation's weight" });
    const y = scale(low, high, base - 8, top + 4);
    const { target, classes, people } = scene;
    const ends = classes ? [-0.5, classes.length - 0.5] : [Math.min(...target), Math.max(...target)];
    const x = scale(...ends, left + 8, width - right - 8);
    // The golden ratio spreads people evenly, and gives each the same place in every class.
    const across = target.map((value, place) => x(classes ? value + 0.5 * (((people[place] * 0.618) % 1) - 0.5) : value));

    picture.append(svg("path", { d: `M${left} ${top}V${base}H${width - right}`, fill: "none", stroke: "#222" }));
    for (const tick of [low, (low + high) / 2, high]) picture.append(text(left - 4, y(tick) + 4, "end", rounded(tick)));
    if (scene.isPaired) {
      for (const person of new Set(people)) {
        const own = values.map((_, place) => place).filter((place) => people[place] === person && !isNaN(values[place]));
        const points = own.sort((a, b) => target[a] - target[b]).map((place) => [across[place], y(values[place])]);
        picture.append(svg("polyline", { points: points.join(" "), fill: "none", stroke: "#555", opacity: 0.25 }));
      }
    }
    values.forEach((value, place) => {
      if (isNaN(value)) return;
      const look = { r: 2.8, opacity: 0.7, fill: scene.colours[classes ? target[place] % scene.colours.length : 0] };
      const title = svg("title", {}, `${scene.observations[place]}: about ${rounded(value)}`);
      picture.append(svg("circle", { cx: across[place], cy: y(value), ...look }, title));
    });
    classes?.forEach((name, place) => {
      const own = values.filter((value, row) => target[row] === place && !isNaN(value));
      const mean = own.reduce((sum, value) => sum + value, 0) / own.length;
      const line = `M${x(place - 0.32)} ${y(mean)}H${x(place + 0.32)}`;
      if (own.length) picture.append(svg("path", { d: line, stroke: "#000", "stroke-width": 2 }));
      const label = text(x(place), base + 16, "middle", shortened(name, Math.floor(50 / classes.length)));
      picture.append(fill(label, {}, [svg("title", {}, name)]));
    });
    if (!classes) for (const end of ends) picture.append(text(x(end), base + 16, "middle", rounded(end)));
    picture.append(text((left + width) / 2, height - 8, "middle", shortened(scene.axis, 60)));
    return picture;
  }

  function filter(label, control, table, accepts) {
    control.addEventListener("input", () => {
      table.search.fixed(label, control.value ? (_, __, place) => accepts(control.value, place) : null).draw();
    });
    return html("label", {}, `${label} `, control);
  }

  function choice(names) {
    const options = names.map((name, place) => html("option", { value: place }, name));
    return html("select", {}, html("option", { value: "" }, "all"), ...options);
  }

  function filtersFor(table, rows) {
    // Among networks, a region's name finds the rows of the network that holds it.
    const [names, known] = [scene.names, scene.titles].map((own) => [...own, ...(scene.members ?? [])].map((name) => name.toLowerCase()));
    const owners = [...scene.names.keys(), ...(scene.owners ?? [])];
    const matching = (wanted) =>
      new Set(names.includes(wanted) ? [owners[names.indexOf(wanted)]] : owners.filter((_, place) => known[place].includes(wanted)));
    let [lastTyped, matches] = [];
    const holds = (typed, place) => {
      if (typed !== lastTyped) [lastTyped, matches] = [typed, matching(typed.trim().toLowerCase())];
      return (rows[place].regions ?? []).some((region) => matches.has(region));
    };
    const touches = (network, place) => {
      const row = rows[place];
      return (row.networks ?? row.regions?.map((region) => scene.networkOf[region]) ?? []).includes(Number(network));
    };
    const kinds = [...new Set(rows.map((row) => row.of))];
    const filters = [filter("Region", html("input", { type: "search", list: "regions" }), table, holds)];
    if (scene.networks.length) filters.push(filter("Network", choice(scene.networks), table, touches));
    if (kinds.length > 1) filters.push(filter("Show", choice(kinds), table, (kind, place) => rows[place].of === kinds[kind]));
    return html("div", { class: "filters" }, ...filters);
  }

  function explore(box) {
    const rows = JSON.parse(box.querySelector("script").textContent);
    const [element, panel] = [box.querySelector("table"), html("div", { class: "chosen", "aria-live": "polite" })];
    const asNumber = (cell, purpose) => (purpose === "sort" ? parseFloat(cell.replace("&lt;", "")) || 0 : cell);
    const columns = [...element.tHead.rows[0].cells].map((_, place) =>
      place < box.dataset.firstNumber ? { type: "string" } : { type: "num", render: asNumber },
    );
    const table = new DataTable(element, {
      columns,
      order: [],
      pageLength: PAGE,
      autoWidth: false,
      orderClasses: false,
      layout: { topStart: null, topEnd: null, bottomStart: "info", bottomEnd: { paging: { numbers: false } } },
      language: {
        info: "Rows _START_ to _END_ of _TOTAL_",
        infoEmpty: "No rows",
        infoFiltered: "(filtered from _MAX_)",
        zeroRecords: "No row fits the filters.",
        paginate: { first: "First", previous: "Previous", next: "Next", last: "Last" },
      },
    });

    let chosen = null;
    function choose(line) {
      const row = rows[table.row(line).index()];
      if (!row) return;
      chosen?.removeAttribute("aria-current");
      (chosen = line).setAttribute("aria-current", "true");
      const values = row.values ? drawValues(row) : html("span", {}, "This page has no room for each person's value of so weak a row.");
      panel.replaceChildren(html("p", {}, `${row.of}: `, ...nameOf(row)), html("div", {}, drawPlace(row), values));
    }
    const body = element.tBodies[0];
    const makeFocusable = () => [...body.rows].forEach((line) => (line.tabIndex = 0));
    table.on("draw", makeFocusable);
    body.addEventListener("click", (event) => choose(event.target.closest("tr")));
    body.addEventListener("keydown", (event) => {
      const { target } = event;
      const lines = { Enter: target, " ": target, ArrowDown: target.nextElementSibling, ArrowUp: target.previousElementSibling };
      if (!lines[event.key]) return;
      event.preventDefault();
      lines[event.key].focus();
      choose(lines[event.key]);
    });
    addEventListener("beforeprint", () => table.page.len(PRINTED).draw(false));
    addEventListener("afterprint", () => table.page.len(PAGE).draw(false));

    box.querySelector(".scroll").before(filtersFor(table, rows));
    box.append(panel);
    box.classList.add("ready");
    makeFocusable();
    choose(body.rows[0]);
  }

  document.documentElement.classList.add("scripted");
  addEventListener("DOMContentLoaded", () => {
    try {
      scene = JSON.parse(document.getElementById("scene").textContent);
      const options = (scene.members ?? scene.names).map((name) => html("option", { value: name }));
      document.body.append(html("datalist", { id: "regions" }, ...options));
      document.querySelectorAll(".explorer").forEach(explore);
    } finally {
      document.documentElement.classList.remove("scripted");
    }
  });
})();
