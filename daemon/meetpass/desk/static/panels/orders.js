// The Orders panel: give an order, withdraw one, and see the daemon's answers. Also the form for a delay.

import { write } from "../access.js";
import { byId, el, fill, onClick } from "../dom.js";
import { change, state } from "../state.js";
import { MessageForm } from "./form.js";
import { DELAY, order, ORDERS } from "./kinds.js";
import { card, listing, sentence } from "./words.js";

export async function send(message) {
  const { result, text } = await write("messages", message);
  return result === "duplicate" ? `Nothing new: ${text}.` : `Accepted: ${text}.`;
}

export const orderForm = new MessageForm(byId("order-form"), ORDERS, {
  title: "Give an order",
  label: "Order",
  action: "Give order",
  send,
});

export const delayForm = new MessageForm(
  byId("delay-form"),
  { delay: DELAY },
  {
    title: "Delay a train",
    action: "Delay",
    async send(message) {
      const said = await send(message);
      change({ chosen: `${message.date}/${message.train}` });
      return said;
    },
  },
);

byId("order-form")
  .querySelector(".actions")
  .append(el("button", { type: "button", "data-replan": true }, "Replan now"));
onClick("replan", () => orderForm.attempt(() => send(order("replan"))));
onClick("withdraw", (id) => orderForm.attempt(() => send(order("withdraw", { order: id }))));

export function showOrders() {
  orderForm.refresh();
  fill(
    byId("order-lists"),
    listing("Orders in force", state.plan.orders.map(orderCard), "No order is in force.", Infinity),
    listing("Answers", state.log.answers.map(answerCard), "No order has been given of late.", 20),
  );
}

function orderCard({ id, time, text, dropped }) {
  const item = card(
    time,
    text,
    dropped && el("small", { class: "refused" }, "The plan cannot keep this order."),
    el("small", {}, id),
  );
  const attributes = {
    type: "button",
    "data-withdraw": id,
    "data-key": id,
    "aria-label": `Withdraw: ${text}`,
  };
  if (state.token) item.append(el("button", attributes, "Withdraw"));
  return item;
}

function answerCard({ id, time, result, reason }) {
  return card(
    time,
    el("strong", { class: result }, sentence(result)),
    reason && `: ${reason}`,
    el("small", {}, id ?? "no id"),
  );
}
