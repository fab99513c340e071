"""The words by which exports name their columns. Earlier phrases are preferred."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from desim.io import Sheet, matching
from desim.io.names import ANY_OTHER
from desim.types import Array

ROLES = (
    *("start", "minute", "date", "type", "calls", "answered", "abandoned", "outcome", "handle"),
    *("hold", "wrap", "wait", "abandon_wait", "answered_at", "ended_at", "agent", "agents"),
    *("on_time", "group", "priority", "direction", "call_id"),
)


@dataclass(frozen=True)
class Wording(matching.Wording):
    """Unless it says otherwise, a name may begin with call or contact, and has no other words."""

    without: str = ANY_OTHER
    prefixes: tuple[str, ...] = ("", "call", "contact")


def call_types(sheet: Sheet) -> Array:
    """Each row's type of call."""
    column = TYPE.find(sheet)
    is_flag = column and sheet.holds(column, "flag") and not sheet.holds(column, "number")
    if is_flag and not sheet.options.named("type"):  # Such as whether a campaign was on.
        sheet.release("type")
        column = None
    if column is None:
        return np.full(len(sheet), "calls", object)
    names = sheet.text(column, strict=False)
    return np.where(names == "", "other", names)


_EXTREMES = "maximum,minimum,longest,shortest,target,goal,threshold,percent,rate,ratio,std,sd"
_OUTBOUND = "outbound,outgoing,out,extn,callback,transfer,consult"
_SPANS = "duration,length,talk,wait,hold,wrap,handle,acw,average,total,speed,ring"
_LATER = (
    "end,stop,answer,connect,disconnect,close,finish,complete,abandon,update,modified,exit,"
    "pickup,pick,hangup,departure"
)
_NO_SPAN = f"{_EXTREMES},{_OUTBOUND},count,number,id,code,start,end,date,flag,ivr,vru,score"
_NO_COUNT = (
    f"{_EXTREMES},{_OUTBOUND},{_SPANS},time,second,minute,id,within,level,sla,sl,short,lower,upper"
)
_PLAIN_AND_NO_UNIT = f"s,ms,second,min,minute,{ANY_OTHER}"
_MEANS = ("average", "average call", "", "call", "total", "total call", "actual")
_COUNTS = ("", "call", "contact", "total", "total call", "number call", "actual", "actual call")

START = Wording(
    "start",
    ("moment", "clock"),
    "interval start,queued at,enqueue time,enqueue timestamp,queue entry,arrival time,"
    "arrival,arrived at,call start,start time,start timestamp,start,initiation timestamp,timestamp,"
    "call time,vru exit,queue start,interval,"
    "time interval,time,period,time slot,slot,half hour,hour,received,"
    "offered,created,date,from",
    f"{_SPANS},{_LATER},service,ser,agent,shift,login,zone",
)
RANG = Wording("start", ("moment",), "ring time", "answer,end,stop")
HOUR = Wording("start", ("number",), "interval start,start time,time,interval,hour,hour of day")
DATE = Wording("date", ("date",), "date,start date,day,row date,data,dia", f"{_LATER},birth,hire")
WEEKDAY = Wording("date", ("text",), "day,weekday,day of week,day name,dow")
TYPE = Wording(
    "type",
    ("anything",),
    "type,queue,queue name,queue id,skill,skill name,skillset,split,split skill,csq name,service,"
    "campaign,campaign name,line of business,lob,workgroup",
    f"in,{_PLAIN_AND_NO_UNIT}",
    ("", "call"),
)
ANSWERED_AT = Wording(
    "answered_at",
    ("moment", "clock"),
    "answered at,answer time,answer timestamp,connected to agent timestamp,connected at,"
    "connect time,service start,pickup time,pick up time,agent assigned,answered,connected",
    f"{_SPANS},system",
    ("", "call", "agent"),
)
ENDED_AT = Wording(
    "ended_at",
    ("moment", "clock"),
    "ended at,end time,end timestamp,end date,disconnect timestamp,disconnect time,hangup time,"
    "service end,departure time,data end,end",
)
HANDLE = Wording(
    "handle",
    ("duration",),
    "handle time,handle duration,aht,handle,handled time,service time,service length,"
    "service duration,ser time,talk time,talk duration,talk,acd time,"
    "agent interaction time,agent interaction duration,billsec,conversation time,att,"
    "average service",
    f"{_NO_SPAN},queue,wait,level",
    _MEANS,
)
DURATION = Wording(
    "handle",
    ("duration",),
    "duration,length,call seconds,call minutes,call min,connected time",
    f"{_NO_SPAN},queue,wait,hold,wrap,acw,ring,abandon,answer,interval,work,shift",
    (*_MEANS, "contact"),
)
AGENT_TIME = Wording("handle", ("duration",), "agent time,agent seconds,minutes")
HOLD = Wording(
    "hold",
    ("duration",),
    "hold time,hold duration,hold seconds,hold minutes,customer hold time",
    _NO_SPAN,
    _MEANS,
)
TOTAL_HOLD = Wording("hold", ("duration",), "average hold,total hold", prefixes=("",))
WRAP = Wording(
    "wrap",
    ("duration",),
    "wrap time,wrap up time,acw time,acw,wrap up,wrap,after call work,after call work time,"
    "after contact work,after call,work time",
    f"{_NO_SPAN},abandon,answer",
    _MEANS,
)
WAIT = Wording(
    "wait",
    ("duration",),
    "asa,speed answer,queue answer time,wait time,queue wait time,wait,queue time,"
    "queue duration,queue seconds,queue minutes,total queue,time to answer,"
    "seconds to answer,answer time,delay,inqueue,ring time,ring duration,ringing,response time",
    f"{_NO_SPAN},abandon,agent",
    _MEANS,
)
ABANDON_WAIT = Wording(
    "abandon_wait", ("duration",), "time to abandon,abandon time,abandon wait", _NO_SPAN, _MEANS
)
VOLUME = Wording(
    "calls",
    ("number",),
    "offered,nco,volume,incoming,inbound,received,presented,queued,entered,arrivals,calls,"
    "contacts,interactions",
    f"{_NO_COUNT},answer,handled,abandon,acd,missed,lost,agent,type,date,day,hour,priority,phone",
    _COUNTS,
)
PLAIN_VOLUME = Wording(
    "calls",
    ("number",),
    "offered,nco,volume,incoming,calls",
    _PLAIN_AND_NO_UNIT,
    _COUNTS,
)
COUNT = Wording("calls", ("number",), "count,forecast,demand", prefixes=_COUNTS)
ANSWERED = Wording(
    "answered",
    ("number",),
    "answered,handled incoming,handled,acd calls,accepted,nch,served",
    f"{_NO_COUNT},not,no,agent",
    _COUNTS,
)
ABANDONED = Wording(
    "abandoned", ("number",), "abandoned,lost,missed,unanswered,dropped", _NO_COUNT, _COUNTS
)
AGENTS = Wording(
    "agents",
    ("number",),
    "agents,agents on duty,staff,staffed agents,agents available,agents logged in,agent count,"
    "pos staff,headcount",
    prefixes=("", "call", "number", "average", "actual"),
)
WAS_ANSWERED = Wording(
    "answered",
    ("flag",),
    "answered,handled,served",
    f"{_NO_COUNT},not,no,un,machine",
    ("", "call", "is", "was"),
)
WAS_ABANDONED = Wording(
    "abandoned",
    ("flag",),
    "abandoned,missed,lost,reneged,dropped,hung up",
    f"{_NO_COUNT},ivr,agent,by",
    ("", "call", "is", "was"),
)
ANSWERED_IN_WORDS = Wording("answered", ("text",), "answered", f"by,{ANY_OTHER}")
OUTCOME = Wording("outcome", ("text",), "outcome,result,status,disposition,final status,resultado")
CALL_OUTCOME = Wording(
    "outcome",
    ("text",),
    "call outcome,call result,call status,call disposition",
    "date,time,record,transfer,back,survey",
    ("",),
)
AGENT = Wording(
    "agent",
    ("anything",),
    "agent,agent id,agent name,agent username,server,operator,answered by,handled by,users,"
    "user name,employee,employee id,representative,rep,rep id,advisor,utilizador",
)
GROUP = Wording(
    "group",
    ("anything",),
    "agent group,agent team,team,team name,team id,skill group,routing profile,"
    "routing profile name,group,department",
    prefixes=("", "agent"),
)
PRIORITY = Wording("priority", ("anything",), "priority,priority level")
CALL_ID = Wording(
    "call_id",
    ("anything",),
    "linkedid,uniqueid,call id,contact id,conversation id,interaction id",
    prefixes=("",),
)
