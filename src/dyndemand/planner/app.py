"""The server's addresses. Each reads a request, and hands the work to the office."""

import io
import logging
import re
import secrets
from functools import partial
from typing import Any

from flask import Blueprint, Flask, current_app, jsonify, request, send_file
from werkzeug import Response
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from dyndemand.errors import DyndemandError, InputError
from dyndemand.planner import tabs
from dyndemand.planner.desk import RowError
from dyndemand.planner.folder import Conflict
from dyndemand.planner.guards import YEAR, Access, guard
from dyndemand.planner.jobs import UNEXPECTED, Work
from dyndemand.planner.office import UPLOAD_MB, Office
from dyndemand.planner.rows import Row, as_json, parsed_rows
from dyndemand.planner.suggestion import suggestion
from dyndemand.planner.workbook import workbook
from dyndemand.report.sections.products.view import view_script, view_style

log = logging.getLogger(__name__)

MOST_BYTES = UPLOAD_MB * 2**20
_BROWSER = "dyndemand_browser"  # the cookie by which a browser finds its draft again
_EXCEL = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

routes = Blueprint("planner", __name__)
Json = dict[str, Any]


def create_app(office: Office, access: Access) -> Flask:
    app = Flask("dyndemand.planner")
    app.config["MAX_CONTENT_LENGTH"] = MOST_BYTES
    app.extensions["office"] = office
    guard(app, access)
    app.register_blueprint(routes)
    return app


@routes.get("/")
def page() -> Response:
    response = current_app.send_static_file("index.html")
    browser = _browser() or secrets.token_hex(16)
    response.set_cookie(_BROWSER, browser, max_age=YEAR, httponly=True, samesite="Lax")
    return response


@routes.get("/api/setup")
def setup() -> Json:
    browser = _browser()
    return _office().setup() | {"draft": browser and _office().folder.draft(browser)}


@routes.put("/api/draft")
def keep_draft() -> Json:
    if browser := _browser():
        _office().folder.keep_draft(browser, _body() | {"rows": as_json(_rows())})
    return {}


@routes.post("/api/answer")
def answer() -> Json:
    return _office().desk.answer(_rows())


@routes.post("/api/deals")
def deals() -> Json:
    return {"deals": _office().desk.deals(_rows())}


@routes.post("/api/comparison")
def comparison() -> Json:
    return _office().desk.comparison(_rows("first"), _rows("second"))


@routes.get("/api/plans")
def plans() -> Json:
    folder, found = _office().folder, []
    with folder.lock:
        for name in folder.names():
            version, saved_at = folder.version(name), folder.saved_at(name)
            found.append({"name": name, "version": version, "saved_at": saved_at})
    return {"plans": found}


@routes.get("/api/plan")
def open_plan() -> Json:
    rows, version = _office().plan(request.args.get("name", ""))
    return {"rows": as_json(rows), "version": version}


@routes.put("/api/plan")
def save_plan() -> Json:
    content, name = _office().files.written(_rows()), request.args.get("name", "")
    return {"version": _office().folder.save(name, content, _body().get("version"))}


@routes.delete("/api/plan")
def delete_plan() -> Json:
    _office().folder.delete(request.args.get("name", ""), request.args.get("version"))
    return {}


@routes.post("/api/upload/plan")
def upload_plan() -> Json:
    rows, notes = _office().uploaded_plan(request.args.get("name", ""), request.get_data())
    return {"rows": as_json(rows), "notes": notes}


@routes.post("/api/upload/costs")
def upload_costs() -> Json:
    return _started(partial(_office().take_costs, request.args.get("name", ""), request.get_data()))


@routes.get("/api/costs.csv")
def costs_to_fill_in() -> Response:
    products = _office().desk.products.round({"cost": 6, "price": 2})
    products = products.dropna(subset=["cost", "price"], how="all")
    products["note"] = "regular price " + products["price"].astype("str")
    table = products[["category", "product", "cost", "note"]].assign(description=products["name"])
    return _download(_office().files.csv(table), "text/csv", "costs.csv")


@routes.post("/api/export/<any(csv, xlsx):kind>")
def export(kind: str) -> Response:
    office, desk = _office(), _office().desk
    name = f"{office.folder.file(_body().get('name')).stem}.{kind}"
    if kind == "csv":
        return _download(office.files.written(desk.counted(_rows())), "text/csv", name)
    return _download(workbook(desk, _rows(), office.command(desk, name)), _EXCEL, name)


@routes.post("/api/suggestion")
def suggest() -> Json:
    return _started(partial(suggestion, _office().desk, _rows(), _body().get("rules")))


@routes.post("/api/tabs/<any(review, products, changes):name>")
def prepare_tab(name: str) -> Json:
    work = {"review": tabs.review, "products": tabs.products, "changes": tabs.changes}
    return _started(partial(work[name], _office()))


@routes.get("/api/product")
def product() -> Json:
    return tabs.product(_office(), request.args["category"], request.args["product"])


@routes.get("/report/product_view.js")
def product_script() -> Response:
    return Response(view_script(), mimetype="text/javascript")


@routes.get("/report/product_view.css")
def product_style() -> Response:
    return Response(view_style(), mimetype="text/css")


@routes.get("/api/jobs/<key>")
def job(key: str) -> Json:
    return _office().jobs[key].report()


@routes.delete("/api/jobs/<key>")
def stop_job(key: str) -> Json:
    _office().jobs[key].stop()
    return {}


@routes.app_errorhandler(Exception)
def refuse(error: Exception) -> tuple[Response, int]:
    """The page shows every `error` as it is, so each is a full sentence."""
    if isinstance(error, Conflict):
        return jsonify(error=str(error), version=error.version), 409
    if isinstance(error, RowError):
        return jsonify(error=str(error), row=error.row), 400
    if isinstance(error, DyndemandError):
        return jsonify(error=str(error)), 400
    if isinstance(error, RequestEntityTooLarge):
        return jsonify(error=f"That is over the limit of {UPLOAD_MB} MB. Send less."), 413
    if isinstance(error, HTTPException):
        if not request.path.startswith("/api/"):
            return Response(error.description, mimetype="text/plain"), error.code or 500
        return jsonify(error=error.description), error.code or 500
    if isinstance(error, OSError):
        return jsonify(error=f"The folder of plans cannot be used: {error.strerror}."), 500
    log.error("A request to the planner failed.", exc_info=error)
    return jsonify(error=UNEXPECTED), 500


def _office() -> Office:
    return current_app.extensions["office"]


def _body() -> Json:
    body = request.get_json(silent=True)
    if not isinstance(body, dict):
        raise InputError("The request is not a JSON object. Reload the page.")
    return body


def _rows(key: str = "rows") -> list[Row]:
    return parsed_rows(_body().get(key))


def _browser() -> str | None:
    browser = request.cookies.get(_BROWSER, "")
    return browser if re.fullmatch("[0-9a-f]{32}", browser) else None


def _started(work: Work) -> Json:
    return {"job": _office().jobs.start(work)}


def _download(content: bytes, kind: str, name: str) -> Response:
    return send_file(io.BytesIO(content), kind, as_attachment=True, download_name=name)
