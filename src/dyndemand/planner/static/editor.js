// The form for one row of the plan: a deal, or a new regular price.
import { button, check, dialog, el, field, fill, numberIn, numberInput, options } from "./dom.js";
import { remarksOn } from "./figures.js";
import { place, plan, remove } from "./plan.js";
import { dayOf, keyOf, nameOf, productOf, shifted, shop } from "./shop.js";
import { number, price, when } from "./words.js";

const FIRST_FACTOR = { deal: 0.8, regular: 1.05 };

// `old` is the row of the plan that is being changed. Without one, `row` is a new row's place.
export function edit(row, old) {
  const product = productOf(row) ?? {};
  const kinds = ["deal", "regular"].map((value) => el("input", { type: "radio", name: "kind", value, checked: row.kind === value }));
  const kindNow = () => kinds.find((each) => each.checked).value;
  const times = timeFields(row);
  const regular = () => (kindNow() === "deal" ? regularAt(row, old, times.read().start) : product.price);
  const prices = priceFields(old ? row : { ...row, price_factor: row.price_factor ?? FIRST_FACTOR.deal }, kindNow, regular, product.cost);
  const support = shop.covariates.map((covariate) => covariateField(covariate, row.covariates[covariate.name]));
  const funding = numberInput({ min: 0, max: 100, placeholder: 0, value: row.funding ? +(100 * row.funding).toFixed(6) : "" });
  const fixedCost = numberInput({ min: 0, placeholder: 0, value: row.fixed_cost || "" });
  const stores = [...new Set([...shop.stores, row.store ?? []].flat())];
  const store = el("select", { value: row.store ?? "" }, options([["", "All stores"], ...stores.map((id) => [id, `Store ${id}`])]));
  const pinned = el("input", { type: "checkbox", checked: old ? row.pinned : true });
  const pin = check("Pin it, so that Suggest keeps it", pinned);

  pin.hidden = row.kind === "regular";
  for (const kind of kinds) {
    kind.addEventListener("change", () => {
      prices.reset();
      times.reset(kind.value);
      pin.hidden = kind.value === "regular";
    });
  }
  times.start.addEventListener("change", prices.update);

  function submit() {
    const unknown = Object.entries(row.covariates).filter(([name]) => !shop.covariates.some((each) => each.name === name));
    const covariates = Object.fromEntries([...unknown, ...support.map((each) => each.read())].filter(([, value]) => value !== null));
    const made = {
      ...row, ...times.read(), ...prices.read(store.value === "" && shop.stores.length > 1), covariates,
      kind: kindNow(), store: store.value || null, pinned: pinned.checked,
      funding: numberIn(funding) ? +(numberIn(funding) / 100).toFixed(8) : null, fixed_cost: numberIn(fixedCost) || null,
    };
    if (dayOf(made.end) < dayOf(made.start)) throw new Error("It ends before it starts. Choose a later end.");
    if (made.price === null && made.price_factor === null && made.available === null && !Object.keys(covariates).length) {
      throw new Error("Nothing would change. Give a discount or a price.");
    }
    place(made, old);
    location.hash = "calendar";
  }

  const facts = [row.category, product.price && `regular price ${price(product.price)}${shop.stores.length > 1 ? " on average" : ""}`, product.cost && `cost ${price(product.cost)}`];
  const box = dialog({
    title: nameOf(row),
    about: facts.filter(Boolean).join(" · "),
    content: [
      (old ? remarksOn(old) : []).map((each) => el("p.remark", each.text)),
      el("div.switch", { role: "radiogroup", "aria-label": "Kind of change" }, check("Deal", kinds[0]), check("Regular price", kinds[1])),
      el("div.fields", prices.fields, field("Starts", times.start), field("Ends", times.end)),
      support.length > 0 && el("div.support", support.map((each) => each.element)),
      el(
        "div.fields",
        shop.hasMargin && [field("Supplier pays, % of the discount", funding), field("Fixed cost", fixedCost)],
        stores.length > 1 && field("Where", store),
      ),
      pin,
    ],
    action: old ? "Change" : "Add",
    submit,
    extra: old && button("Remove", () => (remove(old), box.close()), { class: "danger" }),
  });
  prices.focus();
}

// A deal comes on top of a new regular price in the plan.
function regularAt(row, old, start) {
  const holds = (each) => dayOf(each.start) <= dayOf(start) && dayOf(start) <= dayOf(each.end);
  const change = plan.rows.find((each) => each !== old && each.kind === "regular" && each.store === null && keyOf(each) === keyOf(row) && holds(each));
  return change?.price ?? productOf(row)?.price * (change?.price_factor ?? 1);
}

// A percentage and a price, which follow each other. The plan gets the one that was typed last.
function priceFields(row, kindNow, regular, cost) {
  const [share, amount] = [numberInput({}), numberInput({ min: 0 })];
  const [shareName, amountName, hint] = [el("span"), el("span"), el("small")];
  let [factor, typedPrice] = [row.price_factor, row.price];
  const sign = () => (kindNow() === "deal" ? -1 : 1);

  function update(typing) {
    const now = typedPrice ?? (factor === null ? NaN : factor * regular());
    const ratio = typedPrice === null ? (factor ?? NaN) : typedPrice / regular();
    if (typing !== share) share.value = Number.isFinite(ratio) ? +(sign() * 100 * (ratio - 1)).toFixed(1) : "";
    if (typing !== amount) amount.value = Number.isFinite(now) ? now.toFixed(now < 0.1 ? 4 : 2) : "";
    shareName.textContent = kindNow() === "deal" ? "Discount, %" : "Change, %";
    amountName.textContent = kindNow() === "deal" ? "Deal price" : "New price";
    hint.textContent = cost && now > 0 ? (now < cost ? "That is below its cost." : `Its margin is then ${number(100 * (1 - cost / now), 0)}%.`) : "";
  }

  share.addEventListener("input", () => {
    [factor, typedPrice] = [numberIn(share) ? +(1 + (sign() * numberIn(share)) / 100).toFixed(8) : null, null];
    update(share);
  });
  amount.addEventListener("input", () => {
    [factor, typedPrice] = [null, numberIn(amount)];
    update(amount);
  });
  update();
  return {
    fields: [el("label", shareName, share), el("div", el("label", amountName, amount), hint)],
    update,
    focus: () => matchMedia("(pointer: fine)").matches && (share.focus(), share.select()),
    reset() {
      [factor, typedPrice] = [FIRST_FACTOR[kindNow()], null];
      update();
    },
    // Where stores have prices of their own, a typed price moves each by the same percentage.
    read(isMeanOfStores) {
      const ratio = typedPrice === null ? factor : typedPrice / regular();
      if (ratio !== null && (ratio <= 0 || typedPrice === 0)) throw new Error("That leaves no price. Give a smaller cut.");
      if (kindNow() === "deal" && ratio > 1) throw new Error("A deal lowers the price. For a rise, choose Regular price.");
      if (isMeanOfStores && typedPrice !== null && typedPrice !== row.price && ratio) return { price: null, price_factor: +ratio.toFixed(4) };
      return { price: typedPrice, price_factor: factor };
    },
  };
}

// Whole weeks, and the row's own days if it came with others. A new start keeps the length.
function timeFields(row) {
  const weeks = shop.periods.slice(0, shop.weeks);
  const [start, end] = [el("select"), el("select")];
  const valueOf = (select) => JSON.parse(select.value);
  const offer = (select, times, chosen) => {
    const sorted = [...new Set([...times, chosen])].sort((a, b) => dayOf(a) - dayOf(b));
    fill(select, options(sorted.map((time) => [JSON.stringify(time), time === null ? "Never" : when(time, true)])));
    select.value = JSON.stringify(chosen);
  };
  const offerEnds = (chosen, mayLast) => {
    const later = weeks.map((week) => week.end).filter((time) => dayOf(time) >= dayOf(valueOf(start)));
    offer(end, mayLast ? [...later, null] : later, chosen);
  };
  let [began, mayLast] = [row.start, row.kind === "regular"];
  offer(start, weeks.map((week) => week.start), row.start);
  offerEnds(row.end, mayLast);
  start.addEventListener("change", () => {
    offerEnds(shifted(valueOf(end), (dayOf(valueOf(start)) - dayOf(began)) / shop.week), mayLast);
    began = valueOf(start);
  });
  return {
    start,
    end,
    read: () => ({ start: valueOf(start), end: valueOf(end) }),
    reset(kind) {
      mayLast = kind === "regular";
      offerEnds(mayLast ? null : shifted(began, 1 - 1 / shop.week), mayLast);
    },
  };
}

function covariateField({ name, label, is_support, is_flag, usual, lowest, highest }, value) {
  const seen = `In the past it was ${number(lowest)} to ${number(highest)}.`;
  const amount = numberInput({ value: value ?? "", placeholder: "As usual" });
  if (!is_support) return { element: field(label, amount, seen), read: () => [name, numberIn(amount)] };
  const box = el("input", { type: "checkbox", checked: Boolean(value) });
  const extent = el("span.extent", { hidden: is_flag || !value }, amount, el("small", seen));
  amount.ariaLabel = `Extent of ${label.toLowerCase()}`;
  box.addEventListener("change", () => {
    amount.value = box.checked ? usual : "";
    extent.hidden = is_flag || !box.checked;
  });
  return { element: el("div", check(label, box), extent), read: () => [name, numberIn(amount)] };
}
